#!/usr/bin/env bash
# A stand-in for the commands of SLURM and LSF, called through links that bear their names. The first job is 101.
here=${0%/*} command=${0##*/}
case $command in
    sbatch | bsub)
        read -r count < "$here/submissions"
        echo $((count + 1)) > "$here/submissions"
        mapfile -t fates < "$here/fates"
        fate=${fates[count]:-${fates[-1]}} job=$((count + 101))
        [[ $command == sbatch ]] && script=$(< "$1") || script=$(cat)
        [[ $script =~ \ -e\ ([^[:space:]]+) ]] && log=${BASH_REMATCH[1]/\%J/$job}
        [[ $command == sbatch ]] && states=(PENDING RUNNING FAILED) || states=(PEND RUN EXIT)
        case $fate in
            refuse) echo "$command: error: Invalid account [masks]" >&2; exit 1 ;;
            wait) state="${states[0]}||Priority" ;;
            hang) state="${states[1]}|node2|None"; echo "mounting /shared" > "$log" ;;
            die) state="${states[2]}|node3|NonZeroExitCode"; echo "python: No such file or directory" > "$log" ;;
            run)
                state="${states[1]}|node4|None"
                set -m # a process group of its own
                bash -c "$script" < /dev/null &> "$log" &
                echo $! > "$here/$job.pid"
                ;;
        esac
        echo "$job|$state" > "$here/jobs/$job"
        echo "Your project has 7 hours left"
        [[ $command == sbatch ]] && echo "Submitted batch job $job" || echo "Job <$job> is submitted to queue <long>."
        ;;
    squeue | bjobs)
        [[ -e $here/down ]] && { echo "Unable to contact the controller" >&2; exit 1; }
        cat "$here"/jobs/*
        ;;
    scancel | bkill)
        echo "$@" >> "$here/cancelled"
        cd "$here/jobs" && rm -f "$@"
        ;;
esac
