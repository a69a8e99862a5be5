"""Values at the nodes that this rank owns."""

from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import meshtags

from fe2fft._errors import InputError
from fe2fft._ranks import total
from fe2fft.macro._mesh.domain import Domain


def owned(function: fem.Function) -> np.ndarray:
    """A view of a vector function's values at the nodes that this rank owns, (nodes, d)."""
    dofmap = function.function_space.dofmap
    return function.x.array.reshape(-1, dofmap.index_map_bs)[: dofmap.index_map.size_local]


def assemble(form: fem.Form) -> np.ndarray:
    """A linear form at the owned nodes, with the other ranks' shares added. Collective."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array.reshape(-1, vector.block_size)[: vector.index_map.size_local].copy()


def at_nodes(value: Any, nodes: np.ndarray, what: str) -> np.ndarray:
    """A user's number, or function of coordinates (3, n), at nodes (n, d)."""
    x = np.zeros((3, len(nodes)))
    x[: nodes.shape[1]] = nodes.T
    values = value(x) if callable(value) else value
    if np.shape(values) not in ((), (1,), (len(nodes),)):
        raise InputError(f"{what} must give one number for each column of x, not shape {np.shape(values)}.")
    if not np.isfinite(values).all():
        raise InputError(f"{what} is not finite at every node.")
    return np.broadcast_to(values, len(nodes))


def surface_measure(domain: Domain, on: str | int, load: str) -> ufl.Measure:
    """ds over a boundary that carries a `load`. Collective."""
    facets = domain.surface(on, load)
    tags = meshtags(domain.mesh, domain.dim - 1, facets, np.ones(len(facets), dtype=np.int32))
    return ufl.Measure("ds", domain=domain.mesh, subdomain_data=tags, subdomain_id=1)


def shares(V: fem.FunctionSpace, dim: int, entities: np.ndarray) -> np.ndarray:
    """Each owned node's share of a load that is spread evenly over entities of any dimension. Collective.

    A share is the integral of the node's shape function, which FFCx does not take over every dimension.
    """
    mesh, topology = V.mesh, V.mesh.topology
    topology.create_connectivity(dim, topology.dim)
    topology.create_connectivity(topology.dim, dim)
    entities = entities[entities < topology.index_map(dim).size_local]
    upward, downward = topology.connectivity(dim, topology.dim), topology.connectivity(topology.dim, dim)
    cells = upward.array[upward.offsets[entities]]
    kind, domain = mesh.basix_cell(), mesh.ufl_domain()
    assert domain is not None
    geometry: Any = domain.ufl_coordinate_element()

    result = la.vector(V.dofmap.index_map)
    for local, corners in enumerate(basix.topology(kind)[dim]):
        chosen = cells[downward.array[downward.offsets[cells] + local] == entities]
        vertices = np.asarray(basix.geometry(kind))[corners]
        along = [1, 2, 4] if len(corners) == 8 else [1, 2, 3][:dim]
        axes = vertices[along] - vertices[0]
        points, weights = np.zeros((1, 0)), np.ones(1)
        if dim:
            rule = basix.make_quadrature(basix.cell.subentity_types(kind)[dim][local], 6)
            points, weights = map(np.asarray, rule)
        points = vertices[0] + points @ axes
        slopes = geometry.basix_element.tabulate(1, points)[1:, ..., 0]
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][chosen]]
        tangents = np.einsum("aj,jqn,cni->cqai", axes, slopes, nodes, optimize=True)
        measure = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3))) * weights
        shapes = np.asarray(V.element.basix_element.tabulate(0, points))[0, ..., 0]
        shapes[np.abs(shapes) < 1e-12] = 0  # those of the cell's other nodes
        np.add.at(result.array, V.dofmap.list[chosen], measure @ shapes)
    result.scatter_reverse(la.InsertMode.add)
    own = result.array[: V.dofmap.index_map.size_local]
    return own / total(mesh.comm, own.sum())
