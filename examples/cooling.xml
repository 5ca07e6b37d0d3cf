<?xml version="1.0" encoding="UTF-8"?>
<!-- Cooling is lost if two of three pumps fail, the valve sticks, or both power supplies are down. -->
<opsa-mef>
  <define-fault-tree name="cooling">
    <define-gate name="no-cooling">
      <label>No flow through the heat exchanger</label>
      <or>
        <gate name="too-few-pumps"/>
        <gate name="no-power"/>
        <basic-event name="valve"/>
      </or>
    </define-gate>
    <define-gate name="too-few-pumps">
      <atleast min="2">
        <basic-event name="pump-a"/>
        <basic-event name="pump-b"/>
        <basic-event name="pump-c"/>
      </atleast>
    </define-gate>
    <define-gate name="no-power">
      <and>
        <basic-event name="grid"/>
        <or>
          <basic-event name="diesel"/>
          <house-event name="diesel-in-maintenance"/>
        </or>
      </and>
    </define-gate>
  </define-fault-tree>

  <define-CCF-group name="pumps" model="beta-factor">
    <members>
      <basic-event name="pump-a"/>
      <basic-event name="pump-b"/>
      <basic-event name="pump-c"/>
    </members>
    <distribution>
      <exponential>
        <parameter name="pump-rate"/>
        <system-mission-time/>
      </exponential>
    </distribution>
    <factor level="3">
      <float value="0.05"/>
    </factor>
  </define-CCF-group>

  <model-data>
    <define-parameter name="pump-rate" unit="hours-1">
      <float value="2e-6"/>
    </define-parameter>
    <define-basic-event name="valve">
      <float value="1e-4"/>
    </define-basic-event>
    <define-basic-event name="grid">
      <float value="0.01"/>
    </define-basic-event>
    <define-basic-event name="diesel">
      <label>Tested every 720 hours, for the first time at 360</label>
      <periodic-test>
        <float value="5e-5"/>
        <float value="720"/>
        <float value="360"/>
        <system-mission-time/>
      </periodic-test>
    </define-basic-event>
    <define-house-event name="diesel-in-maintenance">
      <constant value="false"/>
    </define-house-event>
  </model-data>
</opsa-mef>
