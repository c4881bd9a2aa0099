import functools

import interpreter
import pytest


@pytest.fixture(scope="session")
def lib(tmp_path_factory):
    return interpreter.library(tmp_path_factory.mktemp("lib"))


@pytest.fixture
def on_node(lib, tmp_path):
    return functools.partial(interpreter.call, lib, tmp_path)
