cdef extern from "vector.h" nogil:
    double dot(Py_ssize_t n, const double* x, const double* y)
    void dot5(Py_ssize_t n, const double** x, const double* y, double* out)
    void axpy(Py_ssize_t n, double a, const double* x, double* y)
    void axpy4(Py_ssize_t n, const double* a, const double** x, double* y)
    void rotate(Py_ssize_t n, double c, double s, double* x, double* y)
