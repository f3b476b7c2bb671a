from pyglue.search.steering.extraction import machine_of as controller_of
from pyglue.search.steering.mealy import MealyMachine as Controller

__all__ = ["Controller", "controller_of"]
