"""The public interface as plain data: names, arguments, flags and the sites of each prior set."""

import inspect

import typer

import zoo
from zoo import cli

MODELS = ("adoption", "audience", "baskets", "coviewing", "partners")


def _arguments(function):
    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in found]


def functions():
    """The arguments of every public function, class and method, as [name, kind, default]."""
    found = {}
    for package in (zoo, *(getattr(zoo, name) for name in MODELS)):
        for name in package.__all__:
            public = getattr(package, name)
            if inspect.ismodule(public):
                continue
            is_error = inspect.isclass(public) and issubclass(public, Exception)
            found[f"{package.__name__}.{name}"] = [] if is_error else _arguments(public)
            for method, function in vars(public).items() if inspect.isclass(public) else ():
                if not method.startswith("_"):
                    arguments = _arguments(function) if inspect.isfunction(function) else []
                    found[f"{package.__name__}.{name}.{method}"] = arguments
    return found


def flags():
    """Each command's own flags and arguments. A model's flags are its functions' keywords."""
    commands = typer.main.get_command(cli.app).commands
    return {
        name: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        for name, command in commands.items()
    }


def prior_keys():
    return {name: sorted(zoo.Priors(name).specs) for name in MODELS}


def sites(fit):
    return {str(name): list(site.dims) for name, site in fit["posterior"].items()}
