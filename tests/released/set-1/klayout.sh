klayout -s transistor.gds -m set-1/markers.lyrdb set-1/poly/mask.oas set-1/contact/mask.oas -l set-1/layers.lyp
