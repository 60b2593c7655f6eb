"""A fitted scikit-learn estimator as numeric arrays, and back, with no pickle.

The attributes are written as a tree of plain values. Reading imports nothing and calls nothing
that the tree names: it only fills in estimator classes that the process has already loaded.
Whatever else an estimator holds, such as a function, comes from an unfitted one of the same build.
"""

import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from bci_online.decoding.base import Arrays

_TREE = ("sklearn.tree._tree", "Tree")
_SEQUENCES = {"list": list, "tuple": tuple}


def to_arrays(estimator: BaseEstimator) -> Arrays:
    arrays: Arrays = {}
    text = json.dumps(_write(estimator, arrays))
    return arrays | {"state": np.frombuffer(text.encode(), np.uint8)}


def from_arrays(arrays: Mapping[str, NDArray[Any]], unfitted: BaseEstimator) -> Any:
    """Return the estimator that gave `arrays`; raise `ValueError` if `unfitted` is another kind."""
    return _read(json.loads(arrays["state"].tobytes()), arrays, unfitted)


def _write(value: Any, arrays: Arrays) -> Any:
    """Return a JSON scalar, or a list that begins with a tag."""
    name = (type(value).__module__, type(value).__name__)
    if isinstance(value, np.ndarray | np.generic):
        if names := value.dtype.names:
            records: Any = value
            return ["records", {key: _write(records[key], arrays) for key in names}]
        if value.dtype.kind not in "biuf":
            return ["objects", value.shape, [_write(x, arrays) for x in value.ravel().tolist()]]
        key = f"array{len(arrays)}"
        arrays[key] = np.asarray(value)
        return ["array", key]
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in _SEQUENCES.values():
        return [name[1], [_write(each, arrays) for each in value]]
    if isinstance(value, dict):
        return ["dict", [[_write(x, arrays) for x in pair] for pair in value.items()]]
    if isinstance(value, BaseEstimator):
        return ["estimator", name, {key: _write(x, arrays) for key, x in vars(value).items()}]
    if name == _TREE:
        return ["tree", _write(value.__reduce__()[1:], arrays)]
    return ["unfitted"]


def _read(node: Any, arrays: Mapping[str, NDArray[Any]], unfitted: Any = None) -> Any:
    match node:
        case ["array", key]:
            return arrays[key] if arrays[key].ndim else arrays[key][()]
        case ["records", fields]:
            return {key: _read(each, arrays) for key, each in fields.items()}
        case ["objects", shape, items]:
            objects = np.fromiter((_read(each, arrays) for each in items), object, len(items))
            return objects.reshape(shape)
        case ["list" | "tuple" as tag, items]:
            same = isinstance(unfitted, list | tuple) and len(unfitted) == len(items)
            pairs = zip(items, unfitted if same else [None] * len(items), strict=True)
            return _SEQUENCES[tag](_read(each, arrays, twin) for each, twin in pairs)
        case ["dict", pairs]:
            twins = unfitted if isinstance(unfitted, dict) else {}
            keyed = ((_read(key, arrays), each) for key, each in pairs)
            return {key: _read(each, arrays, twins.get(key)) for key, each in keyed}
        case ["estimator", [module, name], attributes]:
            return _estimator(module, name, attributes, arrays, unfitted)
        case ["tree", parts]:
            return _tree(*_read(parts, arrays))
        case ["unfitted"]:
            return unfitted
        case list() | dict():
            raise ValueError("the estimator's state is not readable")
    return node


def _estimator(
    module: str, name: str, attributes: dict, arrays: Mapping[str, NDArray[Any]], unfitted: Any
) -> BaseEstimator:
    if isinstance(unfitted, BaseEstimator):
        kind: Any = type(unfitted)
        if kind.__name__ != name:
            raise ValueError(f"it was trained with {name}, and the part now has {kind.__name__}")
    else:
        kind, unfitted = getattr(sys.modules.get(module), "__dict__", {}).get(name), None
        if not (isinstance(kind, type) and issubclass(kind, BaseEstimator)):
            raise ValueError(f"it needs {module}.{name}, which the part does not import")
    estimator, twins = object.__new__(kind), getattr(unfitted, "__dict__", {})
    vars(estimator).update({k: _read(x, arrays, twins.get(k)) for k, x in attributes.items()})
    return estimator


def _tree(arguments: tuple[int, NDArray[Any], int], state: dict[str, Any]) -> Any:
    """Rebuild a decision tree. Its compiled code trusts the indices, so they are checked here."""
    from sklearn.tree._tree import NODE_DTYPE, Tree

    nodes = np.zeros(state["node_count"], NODE_DTYPE)
    for field in nodes.dtype.names or ():
        nodes[field] = state["nodes"][field]
    inner = np.flatnonzero(nodes["left_child"] != -1)
    children = np.array([nodes["left_child"][inner], nodes["right_child"][inner]])
    features = nodes["feature"][inner]
    if not (
        len(nodes)
        and ((inner < children) & (children < len(nodes))).all()
        and ((features >= 0) & (features < arguments[0])).all()
    ):
        raise ValueError("a tree points outside itself")
    tree = Tree(*arguments)
    tree.__setstate__(state | {"nodes": nodes})
    return tree
