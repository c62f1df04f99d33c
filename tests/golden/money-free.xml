<?xml version="1.0" encoding="UTF-8"?>
<messageType xmlns="http://uri.etsi.org/ngn/params/xml/simservs/sci">
  <crgt>
    <chargingControlIndicators>
      <immediateChangeOfActuallyAppliedTariff>false</immediateChangeOfActuallyAppliedTariff>
      <delayUntilStart>false</delayUntilStart>
    </chargingControlIndicators>
    <chargingTariff>
      <tariffCurrency>
        <currentTariffCurrency>
          <tariffControlIndicators>true</tariffControlIndicators>
        </currentTariffCurrency>
      </tariffCurrency>
    </chargingTariff>
    <originationIdentification>
      <networkIdentification>0282060107</networkIdentification>
      <referenceID>1</referenceID>
    </originationIdentification>
    <currency>EUR</currency>
  </crgt>
</messageType>
