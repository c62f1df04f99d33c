<?xml version="1.0" encoding="UTF-8"?>
<!-- For SIPp: a service that sets the price of each call, adds a charge, and then hangs up. -->
<scenario name="A service that sets its price">
  <recv request="INVITE" rrs="true">
    <action>
      <ereg regexp="[^ ].*" search_in="hdr" header="Via:" start_line="true" assign_to="via"/>
      <ereg regexp="[^ ].*" search_in="hdr" header="From:" start_line="true" assign_to="from"/>
      <ereg regexp="[^ ].*" search_in="hdr" header="To:" start_line="true" assign_to="to"/>
      <ereg regexp="[^ ].*" search_in="hdr" header="CSeq:" start_line="true" assign_to="cseq"/>
    </action>
  </recv>

  <!-- The tariff: 0.99 EUR once for each 60 s, in a cyclic sequence. -->
  <send retrans="500">
    <![CDATA[
      SIP/2.0 183 Session Progress
      Via: [$via]
      From: [$from]
      To: [$to];tag=[pid]-[call_number]
      Call-ID: [call_id]
      CSeq: [$cseq]
      Contact: <sip:service@[local_ip]:[local_port]>
      Require: 100rel
      RSeq: 1
      Content-Type: application/vnd.etsi.sci+xml
      Content-Disposition: render;handling=optional
      Content-Length: [len]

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
                <communicationChargeSequenceCurrency>
                  <currencyFactorScale>
                    <currencyFactor>99</currencyFactor>
                    <currencyScale>-2</currencyScale>
                  </currencyFactorScale>
                  <tariffDuration>60</tariffDuration>
                  <subTariffControl>true</subTariffControl>
                </communicationChargeSequenceCurrency>
                <tariffControlIndicators>false</tariffControlIndicators>
              </currentTariffCurrency>
            </tariffCurrency>
          </chargingTariff>
          <originationIdentification>
            <networkIdentification>0282060501</networkIdentification>
            <referenceID>[call_number]</referenceID>
          </originationIdentification>
          <currency>EUR</currency>
        </crgt>
      </messageType>
    ]]>
  </send>
  <recv request="PRACK"/>
  <send>
    <![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
    ]]>
  </send>

  <!-- The answer, at which charging starts. -->
  <pause milliseconds="1000"/>
  <send retrans="500">
    <![CDATA[
      SIP/2.0 200 OK
      Via: [$via]
      From: [$from]
      To: [$to];tag=[pid]-[call_number]
      Call-ID: [call_id]
      CSeq: [$cseq]
      Contact: <sip:service@[local_ip]:[local_port]>
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP4 [local_ip]
      s=-
      c=IN IP4 [media_ip]
      t=0 0
      m=audio [media_port] RTP/AVP 8
      a=rtpmap:8 PCMA/8000
    ]]>
  </send>
  <recv request="ACK"/>

  <!-- The add-on: 1.50 EUR. -->
  <pause milliseconds="1000"/>
  <send retrans="500">
    <![CDATA[
      INFO [next_url] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: [$to];tag=[pid]-[call_number]
      To: [$from]
      Call-ID: [call_id]
      CSeq: 1 INFO
      Content-Type: application/vnd.etsi.sci+xml
      Content-Disposition: render;handling=optional
      Content-Length: [len]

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
            <networkIdentification>0282060501</networkIdentification>
            <referenceID>[call_number]</referenceID>
          </originationIdentification>
          <currency>EUR</currency>
        </aocrg>
      </messageType>
    ]]>
  </send>
  <recv response="200"/>

  <pause milliseconds="1000"/>
  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: [$to];tag=[pid]-[call_number]
      To: [$from]
      Call-ID: [call_id]
      CSeq: 2 BYE
      Content-Length: 0
    ]]>
  </send>
  <recv response="200"/>
</scenario>
