/* Steps through the rasters of a stack, in the pictures before and after at once. */
(function () {
  var player = document.querySelector(".player"), timer = null;
  if (!player) return;
  var slider = player.querySelector("input"), button = player.querySelector("button");
  function show() {
    [].forEach.call(document.querySelectorAll(".flicker"), function (pictures) {
      [].forEach.call(pictures.children, function (picture, number) {
        picture.hidden = number !== Number(slider.value);
        if (!picture.hidden) player.querySelector("output").textContent = picture.alt;
      });
    });
  }
  function step() {
    slider.value = (Number(slider.value) + 1) % (Number(slider.max) + 1);
    show();
  }
  slider.addEventListener("input", show);
  button.addEventListener("click", function () {
    if (timer) clearInterval(timer);
    timer = timer ? null : setInterval(step, 350);
    button.textContent = timer ? "Pause" : "Play";
  });
})();
