"""Log each kernel of meshlod that this process compiles, by numba's own events and not by our cache."""

import importlib.machinery
import json
import os
import sys


def listen(event):
    class Log(event.Listener):
        def on_start(self, compilation):
            kernel = compilation.data["dispatcher"]
            module = kernel.py_func.__module__ or ""
            if module.startswith("meshlod") and not kernel.targetoptions.get("no_cpython_wrapper"):
                with open(os.environ["COMPILATIONS_LOG"], "a") as log:
                    log.write(json.dumps(f"{module}.{kernel.__name__}{compilation.data['args']}") + "\n")

        def on_end(self, compilation):
            pass

    event.register("numba:compile", Log())


class WhenNumbaLoads:
    """Importing numba here would slow every process, and come before meshlod has chosen its settings."""

    def find_spec(self, name, path, target=None):
        if name != "numba.core.event":
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), listen(module))
        return spec


sys.meta_path.insert(0, WhenNumbaLoads())
