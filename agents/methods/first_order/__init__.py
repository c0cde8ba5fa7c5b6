"""Methods that use gradients and talk to their neighbours alone."""
