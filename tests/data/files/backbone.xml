<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Köln"><coordinates><x>6.96</x><y>50.94</y></coordinates></node>
   <node id="Frankfurt"><coordinates><x>8.68</x><y>50.11</y></coordinates></node>
   <node id="Berlin"><coordinates><x>13.4</x><y>52.52</y></coordinates></node>
   <node id="Hamburg"><coordinates><x>9.99</x><y>53.55</y></coordinates></node>
   <node id="München"><coordinates><x>11.58</x><y>48.14</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1">
    <source>Köln</source><target>Frankfurt</target>
    <preInstalledModule><capacity>120.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>10.0</capacity><cost>1.0</cost></addModule></additionalModules>
   </link>
   <link id="L2">
    <source>Köln</source><target>Hamburg</target>
    <preInstalledModule><capacity>80.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>10.0</capacity><cost>1.0</cost></addModule></additionalModules>
   </link>
   <link id="L3">
    <source>Frankfurt</source><target>Berlin</target>
    <preInstalledModule><capacity>100.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>10.0</capacity><cost>1.0</cost></addModule></additionalModules>
   </link>
   <link id="L4">
    <source>Frankfurt</source><target>München</target>
    <preInstalledModule><capacity>90.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>10.0</capacity><cost>1.0</cost></addModule></additionalModules>
   </link>
   <link id="L5">
    <source>Berlin</source><target>Hamburg</target>
    <preInstalledModule><capacity>60.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>10.0</capacity><cost>1.0</cost></addModule></additionalModules>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="Köln_Frankfurt">
   <source>Köln</source><target>Frankfurt</target><demandValue>24.0</demandValue>
  </demand>
  <demand id="Köln_Berlin">
   <source>Köln</source><target>Berlin</target><demandValue>32.5</demandValue>
  </demand>
  <demand id="Köln_Hamburg">
   <source>Köln</source><target>Hamburg</target><demandValue>18.0</demandValue>
  </demand>
  <demand id="Köln_München">
   <source>Köln</source><target>München</target><demandValue>14.0</demandValue>
  </demand>
  <demand id="Frankfurt_Berlin">
   <source>Frankfurt</source><target>Berlin</target><demandValue>27.0</demandValue>
  </demand>
  <demand id="Frankfurt_Hamburg">
   <source>Frankfurt</source><target>Hamburg</target><demandValue>9.5</demandValue>
  </demand>
  <demand id="Frankfurt_München">
   <source>Frankfurt</source><target>München</target><demandValue>30.0</demandValue>
  </demand>
  <demand id="Berlin_Hamburg">
   <source>Berlin</source><target>Hamburg</target><demandValue>22.0</demandValue>
  </demand>
  <demand id="Berlin_München">
   <source>Berlin</source><target>München</target><demandValue>16.0</demandValue>
  </demand>
  <demand id="Hamburg_München">
   <source>Hamburg</source><target>München</target><demandValue>6.25</demandValue>
  </demand>
 </demands>
</network>
