"""Stage 1: open any source as tables of cells. ``readers.formats`` chooses the module for each file.

Read ``table`` first, since every format becomes a ``Table``. The other modules are:

- ``files``, ``byte_streams`` and ``decoding``, which turn paths and URLs into bytes and text;
- ``delimited``, ``xlsx`` and ``other_workbooks``, whose cells are text and whose ``header`` must be found;
- ``columnar``, ``database``, ``delta``, ``frames``, ``json_rows`` and ``sas``, whose columns are ``typed``;
- ``sheets`` and ``xml_walker``, which several formats share.
"""
