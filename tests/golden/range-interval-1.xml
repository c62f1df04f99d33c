<?xml version="1.0" encoding="UTF-8"?>
<messageType xmlns="http://uri.etsi.org/ngn/params/xml/simservs/sci">
  <crgt>
    <chargingControlIndicators>
      <immediateChangeOfActuallyAppliedTariff>false</immediateChangeOfActuallyAppliedTariff>
      <delayUntilStart>false</delayUntilStart>
    </chargingControlIndicators>
    <chargingTariff>
      <tariffPulse>
        <currentTariffPulse>
          <communicationChargeSequencePulse>
            <pulseUnits>01</pulseUnits>
            <chargeUnitTimeInterval>0100</chargeUnitTimeInterval>
            <tariffDuration>0</tariffDuration>
          </communicationChargeSequencePulse>
          <tariffControlIndicators>true</tariffControlIndicators>
        </currentTariffPulse>
      </tariffPulse>
    </chargingTariff>
    <originationIdentification>
      <networkIdentification>0282060107</networkIdentification>
      <referenceID>1</referenceID>
    </originationIdentification>
    <currency>EUR</currency>
  </crgt>
</messageType>
