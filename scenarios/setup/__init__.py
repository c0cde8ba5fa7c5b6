"""From a scenario to what a run needs: a network, a problem and a method."""
