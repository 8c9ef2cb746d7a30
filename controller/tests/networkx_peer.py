"""Writes graphs as links-N.csv, and prints NetworkX's centralities of each as JSON."""

import json
from pathlib import Path

import networkx as nx


def centralities(graph: nx.Graph) -> dict[str, dict[int, float]]:
    scores = {
        "degree": nx.degree_centrality(graph),
        "closeness": nx.closeness_centrality(graph),
        "betweenness": nx.betweenness_centrality(graph),
    }
    if nx.is_connected(graph):
        scores["eigenvector"] = nx.eigenvector_centrality_numpy(graph)
    return scores


def main() -> None:
    graphs = [nx.karate_club_graph(), nx.path_graph(7), nx.star_graph(5), nx.petersen_graph()]
    graphs += [
        nx.gnp_random_graph(75, density, seed) for density in (0.025, 0.1, 0.5) for seed in range(5)
    ]
    graphs = [nx.Graph(graph.edges()) for graph in graphs]
    for number, graph in enumerate(graphs):
        Path(f"links-{number}.csv").write_text(
            "a,b\n" + "".join(f"{a},{b}\n" for a, b in graph.edges())
        )
    print(json.dumps([centralities(graph) for graph in graphs]))


main()
