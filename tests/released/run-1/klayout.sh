klayout -s layout.gds -m run-1/markers.lyrdb run-1/mask.oas -l run-1/layers.lyp
