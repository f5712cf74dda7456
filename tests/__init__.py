import os

# On a busy machine the spinning threads of BLAS and OpenMP make scikit-learn many times slower.
os.environ.setdefault("OMP_NUM_THREADS", "1")
