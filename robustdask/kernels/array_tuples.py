"""Named tuples of arrays, passed between subroutines as one address.

numba copies seven or more words for each array in each call, and tests every index for a negative sign. For a
named tuple (a record) of thirty arrays, that is most of the time that a small subroutine takes, both to run
and to compile. ``pointers`` avoids both costs.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

# Callers do not pass an intrinsic's first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic


class Reference(types.Type):
    """The numba type of a record's address. Its fields cannot be assigned to."""

    def __init__(self, record: Any) -> None:
        self.fields = dict(zip(record.fields, map(_field_type, record), strict=True))
        kinds = ", ".join(map(str, self.fields.values()))
        super().__init__(f"{record.instance_class.__name__}&({kinds})")

    @property
    def mangling_args(self) -> Any:
        """Only the record's class, because this becomes part of the name of each function that takes it."""
        return self.name.split("&")[0], ()


def _field_type(kind: Any) -> Any:
    """The type that a field has behind a ``Reference``: arrays become pointers, and records references."""
    if isinstance(kind, types.BaseNamedTuple):
        return Reference(kind)
    return types.CPointer(kind.dtype) if isinstance(kind, types.Array) and kind.layout == "C" else kind


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: Reference) -> None:
        fields = [manager.lookup(kind).get_value_type() for kind in reference.fields.values()]
        super().__init__(manager, reference, ir.LiteralStructType(fields).as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return reference.fields.get(name)


@lower_getattr_generic(Reference)
def _read_field(_: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    value = builder.load(cgutils.gep_inbounds(builder, address, 0, list(reference.fields).index(name)))
    # Otherwise each store to an array would oblige LLVM to read the fields again.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _field_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if not isinstance(_field_type(kind), Reference):
        return value if _field_type(kind) == kind else context.make_array(kind)(context, builder, value).data
    values = cgutils.unpack_tuple(builder, value, len(kind))
    fields = [_field_value(context, builder, *pair) for pair in zip(kind, values, strict=True)]
    address = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, fields))
    # Empty assembly hides where the address came from, so that no read of a field moves before its write.
    identity = ir.FunctionType(address.type, [address.type])
    return builder.asm(identity, "", "=r,0,~{memory}", [address], side_effect=True)


@intrinsic
def pointers(_: Any, record: Any) -> Any:
    """The address of a copy of a named tuple, with a flat pointer in place of each array.

    It is valid while the calling function runs and keeps the arrays alive. Call this once, outside any loop.
    """
    return Reference(record)(record), lambda context, builder, _, args: _field_value(
        context, builder, record, *args
    )
