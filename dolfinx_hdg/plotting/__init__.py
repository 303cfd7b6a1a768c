"""Pictures and animations. Only `scene` and the modules that it imports need pyvista."""
