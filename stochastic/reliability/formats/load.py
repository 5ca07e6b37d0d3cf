"""Make a Model from files or a dict."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from pathlib import PurePath
from typing import Any

from stochastic.core.errors import InputError, prefixed
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath, file_name, read_text, refuse_fence
from stochastic.core.values import numbers
from stochastic.core.values.document import Document, check_section_size, name, refuse_surplus_gates
from stochastic.core.values.options import is_list
from stochastic.core.values.words import keyword, shown
from stochastic.reliability.formats.galileo.statements import looks_like_galileo
from stochastic.reliability.formats.json_file import read_json
from stochastic.reliability.formats.model_file.origin import ModelFile
from stochastic.reliability.formats.origin import Origin
from stochastic.reliability.formats.python_data import plain
from stochastic.reliability.formats.slips import warn_of_repeated_inputs
from stochastic.reliability.formats.yaml_file import read_yaml
from stochastic.reliability.model.causes import with_recurring_causes
from stochastic.reliability.model.dynamics import check_dynamics
from stochastic.reliability.model.system import Model

ModelSource = Model | Mapping[str, Any] | FilePath | Sequence[FilePath]
Settings = Mapping[str, Any] | Iterable[str] | str

_NOT_MODELS = {
    **dict.fromkeys((".bench", ".blif", ".v", ".sv"), "a netlist; use `stochastic circuit`"),
    **dict.fromkeys(
        (".py", ".ipynb"),
        "a Python program; run it with Python, where `sc.Architecture(function).run()` runs a circuit of your own",
    ),
    ".csv": "a table; name it under a model's `components`, or give it to `stochastic fit` as field data",
}


def load(
    source: ModelSource, *more: FilePath, top: str | None = None, set: Settings | None = None, phase: str | None = None
) -> Model:
    """Reads and checks a model. Every analysis takes the result in place of a file, so it is read only once.

    Args:
        source: A YAML, JSON, Open-PSA or Galileo file, a dict in the form of a model file, or a `Model` to vary.
        *more: Further files of the same Open-PSA model.
        top: The gate to treat as the system. Default: the model's own.
        set: New values by path, as `{"module.count": 7}` or `["module.count=7"]`. Default: none.
        phase: The phase of an Open-PSA alignment, whose house events are then set. Default: none.

    Returns:
        The `Model`. One that is given is returned as it is, unless the options change it.

    Raises:
        InputError: With the file, the line, the cause and the remedy.

    Examples:
        >>> import stochastic as sc
        >>> pumps = {"components": {"pump": {"p": 0.9, "count": 2}},
        ...          "gates": {"either": {"type": "parallel", "inputs": ["pump"]}}}
        >>> sc.load(pumps, set={"pump.count": 3})
        <Model 'model': 3 components, 1 gates>
    """
    return load_for(source, more, top=top, set=set, phase=phase)


def load_for(
    source: ModelSource,
    more: Sequence[FilePath] = (),
    *,
    top: str | None = None,
    set: Settings | None = None,
    phase: str | None = None,
    time: object = None,
    level: object = None,
    demand: object = None,
    needs_values: bool = True,
) -> Model:
    """`load` for an analysis. It matters whether the user gave a `time`, since a file's years are then left alone."""
    with paused_collector():
        origin = read_origin(source, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand)
        if isinstance(source, Model) and origin is source.origin:
            model = source
        else:
            is_new = not isinstance(source, Model)
            # A loaded model has had its warnings, but a time that changes how its units are read needs one.
            reads_anew = isinstance(source, Model) and time is not None and _has_years(source.origin)
            model = build(origin, warnings=is_new or reads_anew)
    if needs_values:
        model.require_values()
    return model


def _has_years(origin: Origin) -> bool:
    return origin.at_given_time() is not origin


def build(origin: Origin, warnings: bool) -> Model:
    """The model, with the checks that all formats share."""
    with paused_collector():
        model = origin.build(warnings)
    check_dynamics(model, warnings=warnings)
    if warnings:
        warn_of_repeated_inputs(model)
    return with_recurring_causes(model)


def read_origin(
    source: ModelSource,
    more: Sequence[FilePath] = (),
    *,
    top: str | None = None,
    set: Settings | None = None,
    phase: str | None = None,
    time: object = None,
    level: object = None,
    demand: object = None,
) -> Origin:
    """What the files hold, with these changes. Its top may still be open, as for `--all-tops` and event trees."""
    settings, top, phase = parse_settings(set), _name("top", top), _name("phase", phase)
    if more and isinstance(source, Model | Mapping):
        raise InputError("only Open-PSA files combine into one model; give a dict or a Model alone")
    origin = source.origin if isinstance(source, Model) else _origin(source, more)
    if settings or top is not None or phase is not None or demand is not None:
        if origin is None:
            raise InputError("only a model made by `load` takes settings, another top, a phase or a demand")
        origin = origin.changed(settings, top)
    if phase is not None:
        origin = origin.in_phase(phase)
    if demand is not None and level is not None:
        raise InputError("--demand stands in place of --level; give one of them")
    if demand is not None:
        origin = origin.with_demand(_demand(demand))
    elif level is not None and origin:
        origin = origin.by_level()
    return origin.at_given_time() if origin and time is not None else origin


def _demand(value: object) -> Fraction:
    try:
        if not is_list(value):
            return numbers.fraction(value)
    except InputError as error:
        if not isinstance(value, str | PurePath) or not PurePath(value).suffix[1:].isalpha():
            raise InputError(f"demand {error}") from None
    raise InputError(
        f"demand must be a single number here, such as 2.5, not {shown(value)}; `stochastic performance` takes a "
        "list or a file, and `--vary demand=a,b` answers for each in turn"
    )


def _name(option: str, value: object) -> str | None:
    with prefixed(option):
        return None if value is None else name(value)


def _origin(source: Mapping[str, Any] | FilePath | Sequence[FilePath], more: Sequence[FilePath]) -> Origin:
    if isinstance(source, Mapping):
        for key, entries in source.items():
            check_section_size("model", keyword(key), entries)
        return ModelFile.of(Document(plain(source)))
    files = [file_name(path) for path in (*(source if isinstance(source, list | tuple) else [source]), *more)]
    if not files:
        raise InputError("no model given; name a YAML, JSON, Open-PSA or Galileo file")
    texts = {file: _model_text(file) for file in files}
    try:
        return _read_files(texts, files)
    except InputError:
        for file, text in texts.items():
            refuse_fence(text, file)
        raise


def _read_files(texts: Mapping[str, str], files: Sequence[str]) -> Origin:
    others = [file for file, text in texts.items() if not _is_xml(file, text)]
    if not others:
        from stochastic.reliability.formats.openpsa.reader import read_fault_trees

        return read_fault_trees(texts)
    if len(files) > 1:
        raise InputError(f"{others[0]}: only Open-PSA files combine into one model; give this file alone")
    if _is_galileo(files[0], texts[files[0]]):
        from stochastic.reliability.formats.galileo.reader import read_galileo

        return read_galileo(texts[files[0]], files[0])
    return ModelFile.of(_document(texts[files[0]], files[0]))


def _document(text: str, file: str) -> Document:
    refuse_surplus_gates(text, file)
    return (read_json if PurePath(file).suffix.lower() == ".json" else read_yaml)(text, file)


def _model_text(file: str) -> str:
    if "\n" in file:
        raise InputError(f"expected the path of a file, not the text {shown(file)}; save it, or pass a dict")
    kind = _NOT_MODELS.get(PurePath(file).suffix.lower())
    if kind:
        raise InputError(f"{file}: not a model file but {kind}")
    return read_text(file, lambda text: _is_xml(file, text) or _is_galileo(file, text) or _document(text, file))


def _is_xml(file: str, text: str) -> bool:
    start = text[:1000].lstrip()
    return PurePath(file).suffix.lower() == ".xml" or (start.startswith("<") and not start.startswith("<<"))


def _is_galileo(file: str, text: str) -> bool:
    suffix = PurePath(file).suffix.lower()
    return suffix == ".dft" or (suffix not in (".yaml", ".yml", ".json") and looks_like_galileo(text))


def parse_settings(given: Settings | None) -> dict[str, object]:
    """Each path and its value, from a mapping or from "PATH=VALUE" texts."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        return {str(path).strip(): _value(str(path), plain(value)) for path, value in given.items()}
    settings = {}
    for item in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        path, _, value = item.rpartition("=") if isinstance(item, str) else ("", "", "")
        if not path.strip() or not value.strip():
            raise InputError(f"a setting is PATH=VALUE, as in module.count=7, not {shown(item)}")
        settings[path.strip()] = _value(path, value.strip())
    return settings


def _value(path: str, value: object) -> object:
    """Lists and mappings are typed as in YAML; anything else is read where it lands."""
    if isinstance(value, str) and value.startswith(("[", "{", '"', "'")):
        return read_yaml(value.encode(errors="replace").decode(), f"the value of {path}").data
    return value
