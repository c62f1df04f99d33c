<?xml version="1.0" encoding="UTF-8"?>
<messageType xmlns="http://uri.etsi.org/ngn/params/xml/simservs/sci">
  <aocrg>
    <chargingControlIndicators>
      <immediateChangeOfActuallyAppliedTariff>false</immediateChangeOfActuallyAppliedTariff>
      <delayUntilStart>true</delayUntilStart>
    </chargingControlIndicators>
    <addOnCharge>
      <addOnChargePulse>01</addOnChargePulse>
    </addOnCharge>
    <originationIdentification>
      <networkIdentification>0282060107</networkIdentification>
      <referenceID>1</referenceID>
    </originationIdentification>
    <currency>EUR</currency>
  </aocrg>
</messageType>
