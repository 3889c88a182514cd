"""The `aoi-gym` command. Its Python names are not part of the public interface."""
