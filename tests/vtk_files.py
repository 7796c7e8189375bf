"""Reading results as ParaView does."""

from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader


def read_vtk(path):
    reader = (
        vtkXMLPUnstructuredGridReader()
        if path.suffix == ".pvtu"
        else vtkXMLUnstructuredGridReader()
    )
    errors = []
    reader.AddObserver("ErrorEvent", lambda *_: errors.append(path))
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    assert not errors
    found = {"grid": grid, "points": vtk_to_numpy(grid.GetPoints().GetData())}
    for data in (grid.GetPointData(), grid.GetFieldData()):
        found |= {
            data.GetArrayName(k): vtk_to_numpy(data.GetArray(k))
            for k in range(data.GetNumberOfArrays())
        }
    return found
