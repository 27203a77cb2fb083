"""The protocol's JSON. Unknown keys are let through, since clients add their own."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, StrictBool, StrictInt

Datatype = Literal[
    "BOOL",
    "UINT8",
    "UINT16",
    "UINT32",
    "UINT64",
    "INT8",
    "INT16",
    "INT32",
    "INT64",
    "FP16",
    "FP32",
    "FP64",
    "BYTES",
]
Size = Annotated[StrictInt, Field(ge=0, le=2**40)]


class TensorParameters(BaseModel):
    binary_data_size: Size | None = None
    binary_data: StrictBool | None = None
    classification: Any = None
    shared_memory_region: Any = None


class InputTensor(BaseModel):
    name: str
    shape: list[Size] = Field(max_length=8)
    datatype: Datatype
    parameters: TensorParameters | None = None
    data: list[Any] | None = None


class WantedOutput(BaseModel):
    name: str
    parameters: TensorParameters | None = None


class RequestParameters(BaseModel):
    binary_data_output: StrictBool = False


class InferenceRequest(BaseModel):
    id: str | None = None
    parameters: RequestParameters | None = None
    inputs: list[InputTensor] = Field(fail_fast=True)
    outputs: list[WantedOutput] | None = Field(None, max_length=16)
