// The Python module: MueLu and Ifpack2 for the inverses, Teko to combine them, Belos to solve.
#include "blocks.hpp"

#include <BelosPseudoBlockGmresSolMgr.hpp>
#include <BelosThyraAdapter.hpp>
#include <Ifpack2_Relaxation.hpp>
#include <MueLu_CreateTpetraPreconditioner.hpp>
#include <Teko_GaussSeidelPreconditionerFactory.hpp>
#include <Thyra_DefaultBlockedLinearOp.hpp>
#include <Thyra_DefaultProductVector.hpp>
#include <Thyra_DefaultProductVectorSpace.hpp>
#include <Thyra_TpetraThyraWrappers.hpp>

namespace {

using LinearOp = Thyra::LinearOpBase<double>;
using Fields = Thyra::MultiVectorBase<double>;

Teuchos::ParameterList parameters(const py::dict& table) {
  Teuchos::ParameterList list;
  for (const auto& item : table) {
    const std::string key = py::str(item.first);
    const py::handle value = item.second;
    if (py::isinstance<py::dict>(value)) list.sublist(key) = parameters(value.cast<py::dict>());
    else if (py::isinstance<py::bool_>(value)) list.set(key, value.cast<bool>());
    else if (py::isinstance<py::int_>(value)) list.set(key, value.cast<int>());
    else if (py::isinstance<py::float_>(value)) list.set(key, value.cast<double>());
    else list.set(key, std::string(py::str(value)));
  }
  return list;
}

Inverse multigrid(const Matrix& matrix, const py::dict& options) {
  auto list = parameters(options);
  return {MueLu::CreateTpetraPreconditioner<double, LO, GO, Node>(RCP<Operator>(matrix.crs), list)};
}

Inverse relaxation(const Matrix& matrix, const py::dict& options) {
  auto sweep = rcp(new Ifpack2::Relaxation<Tpetra::RowMatrix<double, LO, GO, Node>>(matrix.crs));
  sweep->setParameters(parameters(options));
  sweep->initialize();
  sweep->compute();
  return {sweep};
}

RCP<const LinearOp> wrapped(const Block& block) {
  return Thyra::createConstLinearOp<double, LO, GO, Node>(Teuchos::rcpFromRef<const Operator>(block));
}

// The system [[A, B], [C, D]], with Teko's upper block Gauss-Seidel over two inverses.
class System {
 public:
  System(const Block& A, const Block& B, const Block& C, const Block& D, const Block& inverseA,
         const Block& inverseD)
      : first_(A.getRangeMap()), second_(D.getRangeMap()),
        matrix_(Thyra::block2x2<double>(wrapped(A), wrapped(B), wrapped(C), wrapped(D))) {
    Teko::GaussSeidelPreconditionerFactory factory(Teko::GS_UseUpperTriangle, wrapped(inverseA),
                                                   wrapped(inverseD));
    auto blocked = Teko::toBlockedLinearOp(matrix_);
    Teko::BlockPreconditionerState state;
    preconditioner_ = factory.buildPreconditionerOperator(blocked, state);
  }

  void apply(Array<double> x, Array<double> y) const {
    Thyra::apply(*matrix_, Thyra::NOTRANS, *fields(x), fields(y).ptr());
  }

  int solve(Array<double> b, Array<double> x, const py::dict& options) const {
    auto problem = rcp(new Belos::LinearProblem<double, Fields, LinearOp>(matrix_, fields(x), fields(b)));
    problem->setRightPrec(preconditioner_);
    problem->setProblem();
    Belos::PseudoBlockGmresSolMgr<double, Fields, LinearOp> gmres(
        problem, rcp(new Teuchos::ParameterList(parameters(options))));
    gmres.solve();
    return gmres.getNumIters();
  }

 private:
  RCP<Fields> fields(const Array<double>& values) const {
    const auto part = [](const RCP<const Map>& map, const double* data) {
      return Thyra::createVector(viewOf(map, data, 1)->getVectorNonConst(0));
    };
    const auto parts = Teuchos::tuple(part(first_, values.data()),
                                      part(second_, values.data() + localSize(*first_)));
    // Teko keeps scratch vectors that borrow this space, so it must outlive the call.
    const auto space = Teuchos::rcp_dynamic_cast<const Thyra::DefaultProductVectorSpace<double>>(
        matrix_->range(), true);
    return Thyra::defaultProductVector<double>(space, parts());
  }

  RCP<const Map> first_, second_;
  RCP<const LinearOp> matrix_, preconditioner_;
};

}  // namespace

// Objects borrow those that they are made from. tpetra_backend.py keeps them all alive together.
PYBIND11_MODULE(_pytrilinos_stokes_tpetra, module) {
  module.attr("source_digest") = SOURCE_DIGEST;
  module.attr("trilinos_version") = TRILINOS_VERSION_STRING;
  module.attr("largest_number") = std::numeric_limits<GO>::max();
  module.def("partition", &partition);
  module.def("multigrid", &multigrid);
  module.def("relaxation", &relaxation);
  py::class_<Layout>(module, "Layout").def(py::init<int, size_t, Array<GO>>());
  py::class_<Matrix>(module, "Matrix")
      .def(py::init<const Layout&, Array<size_t>, Array<LO>, Array<double>>());
  py::class_<Inverse>(module, "Inverse")
      .def("apply", [](const Inverse& inverse, Array<double> x, Array<double> y) {
        const auto map = inverse.op->getRangeMap();
        inverse.op->apply(*viewOf(map, x.data(), 1), *viewOf(map, y.data(), 1));
      });
  py::class_<Block>(module, "Block")
      .def(py::init<const Layout&, size_t, size_t>())
      .def("add_matrix", &Block::addMatrix)
      .def("add_inverse", &Block::addInverse)
      .def("add_border", &Block::addBorder);
  using Part = const Block&;
  py::class_<System>(module, "System")
      .def(py::init<Part, Part, Part, Part, Part, Part>())
      .def("apply", &System::apply)
      .def("solve", &System::solve);
}
