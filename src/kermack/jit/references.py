"""Named tuples and kernels, passed by reference inside kernels.

Numba passes a tuple of arrays as seven machine words an array, which makes calls slow to run and
to compile. A reference is one word, and its number fields can be assigned.
"""

from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

from kermack.jit.compiling import instruction
from kermack.jit.unchecked_array import ForwardArray

_ADDRESSES: dict[Any, int] = {}

_OFFSETS: dict[Any, list[int]] = {}


class _Reference(types.Type):
    def __init__(self, target: Any, forward: bool = False) -> None:
        self.target, self.forward = target, forward
        super().__init__(f"{'Forward' * forward}Ref({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target, self.forward

    def __hash__(self) -> int:
        return hash(self.name)  # Numba's would go through every field, each time

    def field(self, name: str) -> Any:
        member = self.target[self.target.fields.index(name)]
        if isinstance(member, types.BaseNamedTuple):
            return _Reference(member, self.forward)
        return ForwardArray(member) if self.forward and isinstance(member, types.Array) else member

    def address(self, context: Any, builder: Any, pointer: Any, name: str) -> Any:
        offset = _offsets(context, self.target)[self.target.fields.index(name)]
        address = builder.gep(pointer, [ir.IntType(64)(offset)], inbounds=True)
        if isinstance(kind := self.field(name), _Reference):
            return address
        return builder.bitcast(address, context.get_value_type(kind).as_pointer())


def _offsets(context: Any, target: Any) -> list[int]:
    """In bytes. A typed pointer would spell out the whole tuple in every instruction."""
    if target not in _OFFSETS:
        layout = ir.LiteralStructType([context.get_value_type(member) for member in target])
        sizes = context.target_data
        _OFFSETS[target] = [layout.get_element_offset(sizes, k) for k in range(len(target))]
    return _OFFSETS[target]


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, cgutils.voidptr_t)


@unbox(_Reference)
def _from_python(reference: _Reference, value: Any, unboxing: Any) -> Any:
    """Python never passes a reference, but Numba cannot cache a kernel without this."""
    return NativeValue(unboxing.context.get_constant_null(reference), is_error=cgutils.true_bit)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return reference.field(name) if name in reference.target.fields else None


@lower_getattr_generic(_Reference)
def _read(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    address, kind = reference.address(context, builder, pointer, name), reference.field(name)
    if isinstance(kind, _Reference):
        return address
    return impl_ret_borrowed(context, builder, kind, builder.load(address))


@lower_setattr_generic(_Reference)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    reference, given = signature.args
    value = context.cast(builder, arguments[1], given, reference.field(name))
    builder.store(value, reference.address(context, builder, arguments[0], name))


def _copy_to_stack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)


@instruction
def refer(typing_context: Any, value: Any) -> Any:
    """A reference to a copy of a named tuple, which lasts until the calling function returns."""
    return _Reference(value)(value), _copy_to_stack


@instruction
def refer_forward(typing_context: Any, value: Any) -> Any:
    """Like `refer`, and faster, for code that never gives its arrays a negative index."""
    return _Reference(value, forward=True)(value), _copy_to_stack


@instruction
def value_of(typing_context: Any, reference: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = builder.bitcast(arguments[0], context.get_value_type(reference.target).as_pointer())
        return impl_ret_borrowed(context, builder, reference.target, builder.load(whole))

    return reference.target(reference), generate


def address_of(function: Any, *examples: Any) -> int:
    """Compile or load a kernel that returns a float, for `call_at` with arguments like these.

    It is then compiled only for the scenarios that need it, and once for all its callers. Named
    tuples come as `refer_forward` makes them, so it must give their arrays no negative index.
    """
    if function not in _ADDRESSES:
        kinds = [typeof(example) for example in examples]
        signature = tuple(
            _Reference(k, forward=True) if isinstance(k, types.BaseNamedTuple) else k for k in kinds
        )
        function.targetoptions["no_cfunc_wrapper"] = False
        function.compile(signature)
        compiled = function.overloads[signature]
        assert compiled.signature.return_type == types.float64
        name = compiled.fndesc.llvm_cfunc_wrapper_name
        _ADDRESSES[function] = compiled.library.get_pointer_to_function(name)
        assert _ADDRESSES[function], "Python has called it, so it was compiled without an address"
    return _ADDRESSES[function]


@instruction
def call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel at its `address_of`, with a tuple of references and 64-bit numbers."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = cgutils.unpack_tuple(builder, given[1])
        shape = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(given[0], shape.as_pointer()), values)

    return types.float64(types.int64, arguments), generate


@instruction
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the processor's cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate
