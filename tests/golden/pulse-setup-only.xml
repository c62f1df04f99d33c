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
          <tariffControlIndicators>true</tariffControlIndicators>
          <callSetupChargePulse>AB</callSetupChargePulse>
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
