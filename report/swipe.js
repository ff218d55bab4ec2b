/* All dividers move together, so that before and after show the same place. */
(function () {
  var sliders = [].slice.call(document.querySelectorAll(".swipe input"));
  function follow(event) {
    sliders.forEach(function (slider) {
      slider.value = event.target.value;
      slider.parentNode.querySelector(".cover").style.width = slider.value + "%";
    });
  }
  sliders.forEach(function (slider) { slider.addEventListener("input", follow); });
})();
