"""From a source's objects, steps and label files to ids and meshes."""
