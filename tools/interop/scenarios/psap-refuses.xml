<?xml version="1.0" encoding="UTF-8"?>
<scenario name="psap-refuses">
  <recv request="INVITE"/>
  <send><![CDATA[
    SIP/2.0 @status@ Refused
    [last_Via:]
    [last_From:]
    [last_To:];tag=[pid]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <[target]>
    Content-Length: 0
  ]]></send>
  <recv request="ACK"/>
</scenario>
