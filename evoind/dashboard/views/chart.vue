<template>
  <div class="chart" role="img" :aria-label="label"></div>
</template>

<script>
module.exports = {
  // Solara's FigureEcharts throws if an option arrives before the library has loaded, as it does while playing.
  mounted() {
    requirejs([`${solara.cdn}/echarts@5.4.0/dist/echarts.min.js`], (echarts) => {
      if (this.gone) return;
      this.chart = echarts.init(this.$el, null, { width: this.$el.clientWidth || 300, height: 220 });
      this.sizes = new ResizeObserver(() => {
        if (this.$el.clientWidth) this.chart.resize({ width: this.$el.clientWidth, height: this.$el.clientHeight });
      });
      this.sizes.observe(this.$el);
      this.draw();
    });
  },
  beforeDestroy() {
    this.gone = true;
    if (this.chart) {
      this.sizes.disconnect();
      this.chart.dispose();
    }
  },
  watch: {
    option() {
      this.draw();
    },
  },
  methods: {
    draw() {
      if (this.chart && !this.gone) this.chart.setOption(JSON.parse(this.option), { replaceMerge: ["series"] });
    },
  },
};
</script>
