// Operators on several fields at once. A field's values lie together, one field after another.
#pragma once

#include "trilinos.hpp"

// The points that a rank owns, and the columns that its rows refer to.
struct Layout {
  RCP<const Map> rows, columns;
  RCP<const Tpetra::Import<LO, GO, Node>> ghosts;

  Layout(int handle, size_t owned, Array<GO> numbers) {
    rows = columns = contiguous(owned, communicator(handle));
    if (rows->getComm()->getSize() == 1) return;
    columns = rcp(new Map(Teuchos::OrdinalTraits<Tpetra::global_size_t>::invalid(), numbers.data(),
                          numbers.size(), 0, rows->getComm()));
    ghosts = rcp(new Tpetra::Import<LO, GO, Node>(rows, columns));
  }
};

// A Tpetra matrix on NumPy's arrays, which it keeps alive.
struct Matrix {
  Array<size_t> indptr;
  Array<LO> indices;
  Array<double> values;
  RCP<Crs> crs;

  Matrix(const Layout& layout, Array<size_t> starts, Array<LO> columns, Array<double> data)
      : indptr(starts), indices(columns), values(data) {
    using Local = Crs::local_matrix_device_type;
    const Local local("block", indptr.size() - 1, localSize(*layout.columns), values.size(),
                      borrowed<Local::values_type>(values), borrowed<Local::row_map_type>(indptr),
                      borrowed<Local::index_type>(indices));
    crs = rcp(new Crs(local, layout.rows, layout.columns, layout.rows, layout.rows, layout.ghosts,
                      Teuchos::null));
  }
};

struct Inverse {
  RCP<const Operator> op;
};

// A sum of terms. Each takes `width` fields from field `in` on, and adds to those from `out` on.
class Block : public Operator {
 public:
  Block(const Layout& layout, size_t outputs, size_t inputs)
      : layout_(layout), outputs_(outputs), inputs_(inputs),
        range_(contiguous(outputs * localSize(*layout.rows), layout.rows->getComm())),
        domain_(contiguous(inputs * localSize(*layout.rows), layout.rows->getComm())) {}

  void addMatrix(const Matrix& matrix, size_t out, size_t in, size_t width) {
    matrices_.push_back({matrix.crs, out, in, width});
    if (!layout_.ghosts.is_null()) extended_.resize(inputs_ * localSize(*layout_.columns));
  }

  void addInverse(const Inverse& inverse, size_t out, size_t in, size_t width) {
    inverses_.push_back({inverse.op, out, in, width});
  }

  // Adds column[i] times the sum of the field over the region of i. Region -1 is none.
  void addBorder(int count, Array<int> region, Array<double> column) {
    regions_ = count, region_ = region, column_ = column;
  }

  RCP<const Map> getDomainMap() const override { return domain_; }
  RCP<const Map> getRangeMap() const override { return range_; }

  void apply(const Vectors& X, Vectors& Y, Teuchos::ETransp, double alpha,
             double beta) const override {
    if (beta == 0) Y.putScalar(0);
    else if (beta != 1) Y.scale(beta);
    for (size_t k = 0; k < X.getNumVectors(); ++k)
      add(X.getData(k).get(), Y.getDataNonConst(k).get(), alpha);
  }

 private:
  template <class T>
  struct Term {
    RCP<const T> op;
    size_t out, in, width;
  };

  void add(const double* x, double* y, double alpha) const {
    const auto &rows = layout_.rows, &columns = layout_.columns;
    const size_t n = localSize(*rows), m = localSize(*columns);
    const double* wide = x;
    if (!matrices_.empty() && !layout_.ghosts.is_null()) {
      wide = extended_.data();
      viewOf(columns, wide, inputs_)->doImport(*viewOf(rows, x, inputs_), *layout_.ghosts, Tpetra::INSERT);
    }
    for (const auto& term : matrices_)
      for (size_t k = 0; k < term.width; ++k)
        term.op->localApply(*viewOf(columns, wide + (term.in + k) * m, 1),
                            *viewOf(rows, y + (term.out + k) * n, 1), Teuchos::NO_TRANS, alpha, 1.0);
    for (const auto& term : inverses_) {
      scratch_.resize(outputs_ * n);
      const auto result = viewOf(rows, scratch_.data(), term.width);
      term.op->apply(*viewOf(rows, x + term.in * n, term.width), *result);
      viewOf(rows, y + term.out * n, term.width)->update(alpha, *result, 1.0);
    }
    if (!regions_) return;
    const int* region = region_.data();
    const double* column = column_.data();
    std::vector<double> own(regions_ + 1), sums(regions_ + 1);
    for (size_t i = 0; i < n; ++i) own[region[i] + 1] += x[i];
    Teuchos::reduceAll(*rows->getComm(), Teuchos::REDUCE_SUM, regions_ + 1, own.data(), sums.data());
    for (size_t i = 0; i < n; ++i) y[i] += alpha * column[i] * sums[region[i] + 1];
  }

  Layout layout_;
  size_t outputs_, inputs_;
  RCP<const Map> range_, domain_;
  std::vector<Term<Crs>> matrices_;
  std::vector<Term<Operator>> inverses_;
  int regions_ = 0;
  Array<int> region_;
  Array<double> column_;
  mutable std::vector<double> extended_, scratch_;
};
