"""The mesh's nodes and cells on rank 0, for output and for checks that need all of it."""

import numpy as np
from dolfinx import fem


class WholeMesh:
    """Collective, as are its methods; the arrays are whole on rank 0 and empty elsewhere.

    Attributes:
        nodes: Coordinates of the nodes of the Lagrange space V, (nodes, d).
        cells: Each cell's nodes in the element's order, (cells, k); cells in their original order.
    """

    def __init__(self, V: fem.FunctionSpace, nodes: np.ndarray) -> None:
        self.comm = V.mesh.comm
        self.cell_type = V.mesh.topology.cell_name()
        self.reference_nodes = V.element.interpolation_points
        count = V.mesh.topology.index_map(V.mesh.topology.dim).size_local
        self._order = np.argsort(self.of_nodes(np.array(V.mesh.topology.original_cell_index[:count])))
        local = V.dofmap.list[:count]
        self.nodes = self.of_nodes(nodes)
        self.cells = self.of_cells(V.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape))

    def of_nodes(self, values: np.ndarray) -> np.ndarray:
        """Join each rank's values at the nodes that it owns."""
        parts = self.comm.gather(values)
        return np.concatenate(parts) if parts else values[:0]

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        """Join each rank's values in the cells that it owns."""
        return self.of_nodes(values)[self._order]
