"""One protocol in each file. Every `Method` here that sets `name` is found by `agents.catalogue`."""
