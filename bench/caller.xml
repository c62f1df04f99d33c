<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A call whose tariff comes in a reliable provisional response">
  <send retrans="500">
    <![CDATA[
      INVITE sip:9001234567@[remote_ip]:[remote_port];user=phone SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:301234567@[local_ip]:[local_port];user=phone>;tag=[call_number]
      To: <sip:9001234567@[remote_ip]:[remote_port];user=phone>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:caller@[local_ip]:[local_port]>
      Supported: 100rel
      Accept: application/sdp, application/vnd.etsi.sci+xml, multipart/mixed
      Content-Type: application/sdp
      Content-Length: [len]

      v=0
      o=- 1 1 IN IP4 127.0.0.1
      s=-
      c=IN IP4 127.0.0.1
      t=0 0
      m=audio 6000 RTP/AVP 8
      a=rtpmap:8 PCMA/8000
    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="180" rrs="true">
    <action>
      <ereg regexp="[0-9]+" search_in="hdr" header="RSeq:" check_it="true" assign_to="rseq"/>
      <ereg regexp="currencyFactor" search_in="body" check_it="true" assign_to="tariff"/>
    </action>
  </recv>
  <send retrans="500">
    <![CDATA[
      PRACK [next_url] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:301234567@[local_ip]:[local_port];user=phone>;tag=[call_number]
      To: <sip:9001234567@[remote_ip]:[remote_port];user=phone>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 PRACK
      [routes]
      RAck: [$rseq] 1 INVITE
      Content-Length: 0
    ]]>
  </send>
  <!-- The responses to PRACK and INVITE, which a proxy's children may pass on in either order. -->
  <recv response="200"/>
  <recv response="200"/>
  <send>
    <![CDATA[
      ACK [next_url] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:301234567@[local_ip]:[local_port];user=phone>;tag=[call_number]
      To: <sip:9001234567@[remote_ip]:[remote_port];user=phone>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      [routes]
      Content-Length: 0
    ]]>
  </send>
  <pause/>
  <send retrans="500">
    <![CDATA[
      BYE [next_url] SIP/2.0
      Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:301234567@[local_ip]:[local_port];user=phone>;tag=[call_number]
      To: <sip:9001234567@[remote_ip]:[remote_port];user=phone>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 BYE
      [routes]
      Content-Length: 0
    ]]>
  </send>
  <recv response="200"/>
  <Reference variables="tariff"/>
</scenario>
