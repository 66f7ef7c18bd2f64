# A cyclist on a figure of eight who senses another on a circle.
tx_speed: 7.0
tx_course: figure_eight
tx_radius: 18.0
target_speed: 7.0
target_radius: 20.0
scene_scale: 2.0
scatterers: 3
