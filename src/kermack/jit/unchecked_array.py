"""A Numba array type that skips the test for negative indices."""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import lower_builtin, models, register_model
from numba.np import arrayobj


class ForwardArray(types.Array):
    """An array whose indices are never negative, which spares a test at each use of one."""

    def __init__(self, array: Any) -> None:
        name = f"forward {array.name}"
        super().__init__(
            array.dtype, array.ndim, array.layout, not array.mutable, name, array.aligned
        )

    @property
    def key(self) -> Any:
        return "forward", super().key


register_model(ForwardArray)(models.ArrayModel)


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of an element, or None if the index names more than one."""
    array, index = signature.args[:2]
    kinds = getattr(index, "types", [index])
    values = arguments[1:2] if index in kinds else cgutils.unpack_tuple(builder, arguments[1])
    if len(kinds) != array.ndim or not all(isinstance(kind, types.Integer) for kind in kinds):
        return None
    indices = [context.cast(builder, *pair, types.intp) for pair in zip(values, kinds, strict=True)]
    held = context.make_array(array)(context, builder, arguments[0])
    checked = context.enable_boundscheck
    return cgutils.get_item_pointer(context, builder, array, held, indices, boundscheck=checked)


@lower_builtin(operator.getitem, ForwardArray, types.Integer)
@lower_builtin(operator.getitem, ForwardArray, types.BaseTuple)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _element(context, builder, signature, arguments)
    if address is None:
        is_tuple = isinstance(signature.args[1], types.BaseTuple)
        usual = arrayobj.getitem_array_tuple if is_tuple else arrayobj.getitem_arraynd_intp
        return usual(context, builder, signature, arguments)
    value = arrayobj.load_item(context, builder, signature.args[0], address)
    return impl_ret_borrowed(context, builder, signature.return_type, value)


@lower_builtin(operator.setitem, ForwardArray, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, address = signature.args[0], _element(context, builder, signature, arguments)
    if address is None:
        return arrayobj.setitem_array(context, builder, signature, arguments)
    value = context.cast(builder, arguments[2], signature.args[2], array.dtype)
    return arrayobj.store_item(context, builder, array, value, address)
