<?xml version="1.0" encoding="UTF-8"?>
<messageType xmlns="http://uri.etsi.org/ngn/params/xml/simservs/sci">
  <aocrg>
    <chargingControlIndicators>
      <immediateChangeOfActuallyAppliedTariff>false</immediateChangeOfActuallyAppliedTariff>
      <delayUntilStart>false</delayUntilStart>
    </chargingControlIndicators>
    <addOnCharge>
      <addOnChargeCurrency>
        <currencyFactor>150</currencyFactor>
        <currencyScale>-2</currencyScale>
      </addOnChargeCurrency>
    </addOnCharge>
    <originationIdentification>
      <networkIdentification>0282060107</networkIdentification>
      <referenceID>1</referenceID>
    </originationIdentification>
    <currency>HUF</currency>
  </aocrg>
</messageType>
