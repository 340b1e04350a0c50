klayout -s transistor.gds -m set-1/poly/markers.lyrdb set-1/poly/mask.oas -l set-1/poly/layers.lyp
