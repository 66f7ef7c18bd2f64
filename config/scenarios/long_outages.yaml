# Both scatterers vanish together for 50-500 ms, half of the time, while everything manoeuvres.
visibility: 0.5
dropouts: shared_outages
manoeuvre: true
