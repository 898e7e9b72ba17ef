<?xml version="1.0" encoding="UTF-8"?>
<!--
  A Fast DDS profile whose nodes receive over UDP, and not through shared memory.

  A process that is killed between two messages leaves a shared-memory port that looks alive. Its
  successor gets a new port of the same number, while publishers go on writing to the old one.
-->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="udp" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
