"""Quality gates and the leak audit."""
