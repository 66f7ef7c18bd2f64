<!-- A street along x, made of boxes. A cube spans -1 to 1, so each scale is half a size in metres. -->
<scene version="2.1.0">
  <bsdf type="itu-radio-material" id="concrete">
    <string name="type" value="concrete"/>
    <float name="thickness" value="0.2"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="brick">
    <string name="type" value="brick"/>
    <float name="thickness" value="0.2"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="glass">
    <string name="type" value="glass"/>
    <float name="thickness" value="0.2"/>
  </bsdf>
  <bsdf type="itu-radio-material" id="metal">
    <string name="type" value="metal"/>
    <float name="thickness" value="0.2"/>
  </bsdf>
  <shape type="cube" id="ground">
    <transform name="to_world"><scale value="120, 60, 0.5"/><translate value="0, 0, -0.5"/></transform>
    <ref id="concrete" name="bsdf"/>
  </shape>
  <shape type="cube" id="north_west">
    <transform name="to_world"><scale value="24, 8, 7"/><translate value="-36, 19, 7"/></transform>
    <ref id="brick" name="bsdf"/>
  </shape>
  <shape type="cube" id="north_middle">
    <transform name="to_world"><scale value="19, 8, 11"/><translate value="15, 21, 11"/></transform>
    <ref id="glass" name="bsdf"/>
  </shape>
  <shape type="cube" id="north_east">
    <transform name="to_world"><scale value="21, 8, 8.5"/><translate value="59, 18, 8.5"/></transform>
    <ref id="concrete" name="bsdf"/>
  </shape>
  <shape type="cube" id="south_west">
    <transform name="to_world"><scale value="33, 8, 5.5"/><translate value="-27, -17, 5.5"/></transform>
    <ref id="concrete" name="bsdf"/>
  </shape>
  <shape type="cube" id="south_east">
    <transform name="to_world"><scale value="31, 8, 7.5"/><translate value="49, -20, 7.5"/></transform>
    <ref id="brick" name="bsdf"/>
  </shape>
  <shape type="cube" id="end_house">
    <transform name="to_world"><scale value="8, 30, 9"/><translate value="92, 0, 9"/></transform>
    <ref id="concrete" name="bsdf"/>
  </shape>
  <shape type="cube" id="van">
    <transform name="to_world"><scale value="3, 1.1, 1.2"/><translate value="12, -6.5, 1.2"/></transform>
    <ref id="metal" name="bsdf"/>
  </shape>
</scene>
