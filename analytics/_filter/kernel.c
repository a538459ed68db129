/* The sifting kernel as a Python module. It lets go of the interpreter's lock while it works. */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "sifting.h"

static PyObject *call_decompose(PyObject *module, PyObject *arguments) {
    (void)module;
    Py_buffer values, imfs;
    int sifts, found;
    if (!PyArg_ParseTuple(arguments, "y*iw*", &values, &sifts, &imfs))
        return NULL;
    Py_ssize_t length = values.len / (Py_ssize_t)sizeof(double), most = length ? imfs.len / values.len : 0;
    PyObject *result = NULL;
    if (length > SIFTING_LONGEST || most > INT_MAX) {
        PyErr_SetString(PyExc_ValueError, "the series is too long to decompose at once");
    } else {
        Py_BEGIN_ALLOW_THREADS
        found = decompose(values.buf, (int)length, sifts, (int)most, imfs.buf);
        Py_END_ALLOW_THREADS
        result = found < 0 ? PyErr_NoMemory() : PyLong_FromLong(found);
    }
    PyBuffer_Release(&values);
    PyBuffer_Release(&imfs);
    return result;
}

static PyMethodDef functions[] = {
    {"decompose", call_decompose, METH_VARARGS, "Fill the rows of a float64 array with IMFs; return how many."},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "kernel", .m_methods = functions};

PyMODINIT_FUNC PyInit_kernel(void) { return PyModuleDef_Init(&definition); }
