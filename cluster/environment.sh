# Settings for the processes of a cluster. The launchers read this file.

# A worker has one core. More threads would only fight for it.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# Dask has glibc give freed memory back at once. Every image would then start with thousands of page faults.
export MALLOC_TRIM_THRESHOLD_=1073741824 MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_ARENA_MAX=1
export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__MALLOC_TRIM_THRESHOLD_=$MALLOC_TRIM_THRESHOLD_

# A worker sends no heartbeat during a long call into KLayout, and Dask would restart it after five minutes.
export DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL=1h

# Sampling the workers costs CPU.
export DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED=False
export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False

# So do the scheduler's own frequent checks.
export DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL=500ms DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL=2s
export DASK_DISTRIBUTED__SCHEDULER__ACTIVE_MEMORY_MANAGER__START=False

# Results live in the store, so pausing or spilling would free nothing.
export DASK_DISTRIBUTED__WORKER__MEMORY__TARGET=False
export DASK_DISTRIBUTED__WORKER__MEMORY__SPILL=False
export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False
