"""The former name, until the pipeline has switched."""

from conicpersp.search.pools import single_threaded as single_threaded_blas

__all__ = ["single_threaded_blas"]
