"""The two things that pyproject.toml cannot say: where `adapters/` goes, and the start-up hook."""

from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.editable_wheel import editable_wheel
from wheel.wheelfile import WheelFile

STARTUP = Path("adapters/startup")


def add_startup_hook(folder: str) -> None:
    """Put the hook at the top of the wheel in `folder`, so that it lands in site-packages."""
    path = max(Path(folder).glob("mmpad_plugin-*.whl"), key=lambda wheel: wheel.stat().st_mtime)
    with WheelFile(path) as wheel:
        members = [(entry, wheel.read(entry)) for entry in wheel.infolist()]
    with WheelFile(path, "w") as wheel:
        for name in ("mmpad_plugin_hook.pth", "mmpad_plugin_hook.start", "_mmpad_plugin_hook.py"):
            wheel.write(STARTUP / name, name)
        for entry, content in members:
            if entry.filename != wheel.record_path:
                wheel.writestr(entry, content)


def with_startup_hook(command: type) -> type:
    """Extend a command that builds a wheel."""

    def run(self) -> None:
        command.run(self)
        add_startup_hook(self.dist_dir)

    return type(command.__name__, (command,), {"run": run})


setup(
    packages=[*find_packages(include=["mmpad_plugin*"]), "mmpad_plugin.adapters"],
    package_dir={"mmpad_plugin": "mmpad_plugin", "mmpad_plugin.adapters": "adapters"},
    package_data={"": ["*.cu", "templates/*", "py.typed"]},
    cmdclass={
        "bdist_wheel": with_startup_hook(bdist_wheel),
        "editable_wheel": with_startup_hook(editable_wheel),
    },
)
