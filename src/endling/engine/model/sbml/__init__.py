"""SBML Levels 2 and 3, translated into the model language."""

from endling.engine.model.sbml.translation import sbml_table

__all__ = ["sbml_table"]
