from inspect import isbuiltin

import libsumo
import traci

from spillback.plugin.sumo.calls import direct


def test_libsumos_wrappers_are_passed_by():
    assert isbuiltin(direct(libsumo.inductionloop.getVehicleData))
    assert isbuiltin(direct(libsumo.simulationStep, "simulation_step"))


def test_tracis_functions_stay_as_they_are():
    assert direct(traci.vehicle.getSpeed) == traci.vehicle.getSpeed
