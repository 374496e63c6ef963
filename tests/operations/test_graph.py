from hypothesis import given
from hypothesis import strategies as st

from tsrflow.operations.experiments.graph import direct_dependencies, with_upstream

EDGES = st.sets(st.tuples(st.sampled_from("abcdefg"), st.sampled_from("abcdefg")))


def ancestors(graph):
    return {stage: set(with_upstream(graph, [stage])) for stage in graph}


@given(EDGES)
def test_direct_dependencies_are_the_fewest_that_keep_the_order(edges):
    graph = {stage: {one for one, other in edges if one < other == stage} for stage in "abcdefg"}
    direct = direct_dependencies(graph)
    assert ancestors(direct) == ancestors(graph)
    for stage, parents in direct.items():
        for parent in parents:
            assert ancestors(direct | {stage: parents - {parent}}) != ancestors(graph)
