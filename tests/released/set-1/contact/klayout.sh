klayout -s transistor.gds -m set-1/contact/markers.lyrdb set-1/contact/mask.oas -l set-1/contact/layers.lyp
