from support.registries import registry, settings

__all__ = ["registry", "settings"]
