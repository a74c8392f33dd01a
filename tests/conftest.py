import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and threads only contend
