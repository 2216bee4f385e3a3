<?xml version="1.0" encoding="UTF-8"?>
<scenario name="psap-is-silent">
  <recv request="INVITE"/>
  <pause milliseconds="60000"/>
</scenario>
