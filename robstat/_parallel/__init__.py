"""Running tasks on threads or an executor."""
